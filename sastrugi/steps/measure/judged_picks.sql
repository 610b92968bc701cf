-- The picks of one wave and epoch by which the network is judged: those among at most $most_stations
-- stations. The stations, and the order of the paths, are drawn by a hash of their names.
WITH of_wave AS NOT MATERIALIZED (
    FROM picks WHERE wave = $wave AND epoch = $epoch
),
chosen AS (
    SELECT station
    FROM (SELECT station_a AS station FROM of_wave UNION SELECT station_b FROM of_wave)
    ORDER BY md5(station)
    LIMIT $most_stations
)
SELECT *
FROM of_wave
WHERE period_s BETWEEN $shortest_s AND $longest_s
    AND station_a IN (FROM chosen) AND station_b IN (FROM chosen)
ORDER BY period_s, md5(station_a || ' ' || station_b), components, source, kind, method
