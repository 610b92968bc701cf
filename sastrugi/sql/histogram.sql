-- The period-velocity histogram of Legovini's thesis (5.2), for each wave and kind.
--
-- It counts every measurement of the epoch `all`, before any cut. The bins are histogram_bins equal
-- parts of the velocity window at each period, and further bins of that width where an
-- imported velocity lies outside it. The threshold is the percentile, linearly interpolated,
-- of the counts of all these bins, the empty ones included. A bin is kept if its count
-- reaches the threshold, or histogram_keep_fraction of its period's fullest bin. See bins.sql.
CREATE TABLE histogram AS
WITH counted AS (
    SELECT wave, kind, period_s, bin_of(velocity_km_s) AS bin, count(*) AS count
    FROM measurements
    WHERE epoch = 'all'
    GROUP BY ALL
),
grid AS (
    SELECT wave, kind, period_s, unnest(range(getvariable('histogram_bins'))) AS bin
    FROM (SELECT DISTINCT wave, kind, period_s FROM counted)
),
filled AS (
    SELECT wave, kind, period_s, bin, coalesce(count, 0) AS count
    FROM grid FULL JOIN counted USING (wave, kind, period_s, bin)
)
SELECT
    *,
    getvariable('slowest') + (bin + 0.5) * getvariable('width') AS velocity_km_s,
    getvariable('width') AS width_km_s,
    least(
        quantile_cont(count, getvariable('histogram_percentile') / 100) OVER (
            PARTITION BY wave, kind, if(getvariable('histogram_per_period'), period_s, 0)
        ),
        CASE WHEN getvariable('histogram_keep_fraction') > 0 THEN
            getvariable('histogram_keep_fraction') * max(count) OVER (PARTITION BY wave, kind, period_s)
        END
    ) AS threshold,
    count >= threshold AS kept
FROM filled
ORDER BY wave, kind, period_s, bin;
