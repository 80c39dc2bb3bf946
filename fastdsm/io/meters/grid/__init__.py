"""Step 6: lay a block out on the slots, and keep what the job asks for."""
