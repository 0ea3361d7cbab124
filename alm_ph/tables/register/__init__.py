"""Debt registers: tables with a row for each bond or loan that is outstanding. `reading` is the way in."""
