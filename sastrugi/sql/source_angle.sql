-- Cut the paths that lie across the dominant sources of the band that holds their period.
INSERT INTO cuts
SELECT
    station_a, station_b, components, epoch, wave, kind, method, period_s,
    'source_angle', min(angle_deg), getvariable('max_source_angle_deg')
FROM measurements
JOIN source_angles USING (station_a, station_b)
WHERE 1 / period_s BETWEEN low_hz * (1 - 1e-6) AND high_hz * (1 + 1e-6)
GROUP BY 1, 2, 3, 4, 5, 6, 7, 8
HAVING min(angle_deg) > getvariable('max_source_angle_deg');
