-- Each measurement with each line of select.rejections that matches it.
-- An empty cell matches anything, and a station either end.
CREATE VIEW rejected AS
SELECT m.*, r.line
FROM rejections AS r
JOIN (
    SELECT *, station_a AS one, station_b AS other, components AS from_one FROM measurements
    UNION ALL
    SELECT *, station_b, station_a, reverse(components) FROM measurements
) AS m ON r.station_a = m.one
WHERE coalesce(r.station_b = m.other, true)
    AND coalesce(r.wave = m.wave, true)
    AND coalesce(r.kind = m.kind, true)
    AND coalesce(r.components = m.from_one, true)
    AND coalesce(lower(r.method) = lower(m.method), true)
    AND coalesce(r.epoch = m.epoch, true)
    AND coalesce(m.period_s >= r.min_period_s * (1 - 1e-6), true)
    AND coalesce(m.period_s <= r.max_period_s * (1 + 1e-6), true);
