-- How much entered each stage between the files and the rays, and how much it kept.
SELECT *
FROM (
    VALUES
    (
        'Files seen',
        (SELECT count(*) FROM files),
        (SELECT count(*) FROM files WHERE status IN ('ok', 'partial')),
        'were read'
    ),
    (
        'Station-days',
        (SELECT count(*) FROM chunks),
        (SELECT count(*) FROM chunks WHERE accepted),
        'passed quality control'
    ),
    (
        'Pairs',
        (SELECT count(*) FROM pairs),
        (SELECT count(DISTINCT (station_a, station_b)) FROM measurements),
        'were measured'
    ),
    (
        'Measurements',
        (SELECT count(*) FROM measurements WHERE epoch = 'all'),
        (SELECT count(*) FROM rays),
        'are rays'
    )
) AS funnel(stage, entered, kept, "that is")
WHERE entered > 0
