-- The curves of the maps' cells: the velocities of the maps in which $min_hits rays cross a cell.
-- A cell that is inverted alone needs half of the maps, or more. The direct method has the cell's
-- neighbours too, so one map is enough for it, and so is a map that resolves a gap between rays.
SELECT cell, wave, kind, period_s, velocity_km_s, sigma_km_s
FROM (
    SELECT *, hits >= $min_hits OR ($is_direct AND resolved) AS is_crossed
    FROM maps
    WHERE list_contains($waves, wave)
)
QUALIFY is_crossed AND ($is_direct OR avg(is_crossed::INTEGER) OVER (PARTITION BY cell) >= 0.5)
ORDER BY cell, wave, kind, period_s
