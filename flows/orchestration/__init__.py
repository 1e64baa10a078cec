"""The flows under Prefect. Importing any module here but `settings` imports Prefect."""
