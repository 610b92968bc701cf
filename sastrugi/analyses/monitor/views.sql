-- One row per epoch, band and method: the mean dv/v of all pairs, weighted by their sigmas
CREATE VIEW network_velocity_changes AS
SELECT
    epoch, -- The named set of days
    method, -- stretching or mwcs
    min_period_s, -- The band's shortest period
    max_period_s, -- Its longest
    min(start_day) AS start_day, -- First day stacked
    max(end_day) AS end_day, -- Last day stacked
    any_value(mean) AS dv_v, -- Relative velocity change
    sqrt(greatest(1, sum(weight * (dv_v - mean) ^ 2) / greatest(count(*) - 1, 1)) / sum(weight)) AS sigma, -- From the pairs' sigmas or their scatter, whichever is larger
    count(*) AS pairs -- Pairs and products averaged
FROM (
    SELECT *, sum(weight * dv_v) OVER network / sum(weight) OVER network AS mean
    FROM (
        SELECT *, greatest(sigma, 1e-12) ^ -2 AS weight
        FROM velocity_changes
        WHERE dv_v IS NOT NULL
    )
    WINDOW network AS (PARTITION BY epoch, method, min_period_s, max_period_s)
)
GROUP BY 1, 2, 3, 4;
