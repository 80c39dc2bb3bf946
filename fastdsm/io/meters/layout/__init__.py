"""Step 2: settle on a sheet's first batch what each of its columns holds."""
