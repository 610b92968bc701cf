-- The curves of the maps' cells. A map resolves a cell that $min_hits rays cross. A cell takes part
-- if half of the maps, or more, resolve it, and its curves are the velocities of those maps.
SELECT cell, latitude, longitude, wave, kind, period_s, velocity_km_s, sigma_km_s
FROM (
    SELECT *, hits >= $min_hits AS resolved
    FROM maps
    WHERE list_contains($waves, wave)
)
QUALIFY resolved AND avg(resolved::INTEGER) OVER (PARTITION BY cell) >= 0.5
ORDER BY cell, wave, kind, period_s
