"""What people write (bench, recipe, device, wafer), and the plan that is made from it."""
