-- The rows of `station_terms` that are suspect. Each gets the nearest sound station within half a
-- wavelength, if there is one: the two see one earth, so their difference is the plainest evidence.
WITH mapped AS (
    FROM rays UNION ALL FROM epoch_rays
),
places AS (
    SELECT station, radians(min(latitude)) AS latitude, radians(min(longitude)) AS longitude
    FROM (
        SELECT station_a AS station, lat_a AS latitude, lon_a AS longitude FROM mapped
        UNION
        SELECT station_b, lat_b, lon_b FROM mapped
    )
    GROUP BY station
),
terms AS (
    SELECT
        *,
        [cos(latitude) * cos(longitude), cos(latitude) * sin(longitude), sin(latitude)] AS position
    FROM station_terms
    JOIN places USING (station)
),
wavelengths AS (
    SELECT wave, kind, period_s, median(velocity_km_s) * period_s AS wavelength_km
    FROM mapped
    GROUP BY wave, kind, period_s
),
neighbours AS (
    SELECT
        odd.station, wave, kind, period_s,
        sound.station AS neighbour,
        6371 * list_distance(odd.position, sound.position) AS apart_km
    FROM (FROM terms WHERE suspect) AS odd
    JOIN (FROM terms WHERE NOT suspect) AS sound USING (wave, kind, period_s)
    JOIN wavelengths USING (wave, kind, period_s)
    WHERE apart_km < wavelength_km / 2
    QUALIFY row_number() OVER (
        PARTITION BY odd.station, wave, kind, period_s ORDER BY apart_km, neighbour
    ) = 1
)
SELECT *
FROM (FROM station_terms WHERE suspect)
LEFT JOIN neighbours USING (station, wave, kind, period_s)
ORDER BY station, wave, kind, period_s
