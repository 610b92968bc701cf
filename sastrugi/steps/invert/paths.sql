-- The data of one map. Rays of one pair and source, such as its two phase methods or its ZZ and
-- RR, come from the same records: they are averaged, and the average is no surer than the best.
CREATE TABLE numbered AS
SELECT
    {key},
    velocity_km_s, sigma_km_s, distance_km, lat_a, lon_a, lat_b, lon_b,
    dense_rank() OVER (ORDER BY station_a, station_b, source) - 1 AS path
FROM mapped
WHERE wave = getvariable('wave') AND kind = getvariable('kind') AND period_s = getvariable('period_s')
ORDER BY path, components, method;

CREATE TABLE stations AS
SELECT station, row_number() OVER (ORDER BY station) - 1 AS number
FROM (SELECT station_a AS station FROM numbered UNION SELECT station_b FROM numbered);

CREATE VIEW paths AS
WITH averaged AS (
    SELECT
        path, station_a, station_b, source,
        arg_min(COLUMNS('distance_km|lat_.|lon_.'), distance_km),
        coalesce(
            sum(sigma_km_s ^ -2) / sum(sigma_km_s ^ -2 / velocity_km_s), 1 / avg(1 / velocity_km_s)
        ) AS velocity_km_s,
        min(sigma_km_s) AS sigma_km_s
    FROM numbered
    GROUP BY path, station_a, station_b, source
)
SELECT
    averaged.* EXCLUDE (station_a, station_b, source),
    dense_rank() OVER (ORDER BY source) AS source,
    a.number AS number_a,
    b.number AS number_b
FROM averaged
JOIN stations AS a ON a.station = station_a
JOIN stations AS b ON b.station = station_b
ORDER BY path;
