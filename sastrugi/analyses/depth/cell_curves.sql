-- The curves of the maps' cells. A cell takes part if $min_hits rays cross it in half of the maps, or
-- more, and its curves are the velocities of those maps.
SELECT cell, latitude, longitude, wave, kind, period_s, velocity_km_s, sigma_km_s
FROM (
    SELECT *, hits >= $min_hits AS is_crossed
    FROM maps
    WHERE list_contains($waves, wave)
)
QUALIFY is_crossed AND avg(is_crossed::INTEGER) OVER (PARTITION BY cell) >= 0.5
ORDER BY cell, wave, kind, period_s
