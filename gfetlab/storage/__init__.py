"""Run folders: written so that a crash loses nothing, and read without trusting them."""
