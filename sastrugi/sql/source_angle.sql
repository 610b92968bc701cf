-- Cut the paths that lie across the dominant sources of the band that holds their period.
INSERT INTO cuts BY NAME
SELECT
    {key},
    'source_angle' AS rule,
    min(angle_deg) AS value,
    getvariable('max_source_angle_deg') AS threshold
FROM measurements
JOIN source_angles USING (station_a, station_b)
WHERE 1 / period_s BETWEEN low_hz * (1 - 1e-6) AND high_hz * (1 + 1e-6)
GROUP BY {key}
HAVING min(angle_deg) > getvariable('max_source_angle_deg');
