"""Tables as people and spreadsheets save them: the values that were meant, or an error.

One rule holds for all. A header is a name and a unit, which are parsed apart. Each column is used,
or reported as unused. A column that changes the meaning of a used one is applied or refused. Every
line is accounted for.
"""
