"""Schedules: amounts by year, such as a project's spending or old debt service. `reading` is the way in."""
