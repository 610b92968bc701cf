-- The curves of one named site: the mean slowness of its paths, with the error of that mean.
WITH paths AS (
    SELECT
        wave, kind, period_s, avg(1 / velocity_km_s) AS slowness, min(sigma_km_s) AS sigma,
        min(lat_a) AS lat_a, min(lon_a) AS lon_a, min(lat_b) AS lat_b, min(lon_b) AS lon_b
    FROM site_rays
    GROUP BY station_a, station_b, wave, kind, period_s
)
SELECT
    wave, kind, period_s,
    round(1 / avg(slowness), 9) AS velocity_km_s,
    round(coalesce(stddev_samp(1 / slowness), min(sigma), 0) / sqrt(count(*)), 9) AS sigma_km_s,
    count(*) AS paths,
    sum(cos(radians(lat_a)) * cos(radians(lon_a)) + cos(radians(lat_b)) * cos(radians(lon_b))) AS x,
    sum(cos(radians(lat_a)) * sin(radians(lon_a)) + cos(radians(lat_b)) * sin(radians(lon_b))) AS y,
    sum(sin(radians(lat_a)) + sin(radians(lat_b))) AS z
FROM paths
WHERE list_contains($waves, wave)
GROUP BY wave, kind, period_s
-- A period that few of the paths reach would sample other ground than the rest of the curve.
QUALIFY count(*) >= 0.25 * max(count(*)) OVER (PARTITION BY wave, kind)
ORDER BY wave, kind, period_s
