-- The number of the histogram's bin that holds a velocity. Bin 0 starts at the slowest one sought.
CREATE MACRO bin_of(velocity_km_s) AS
    floor((velocity_km_s - getvariable('slowest')) / getvariable('width'))::BIGINT;
