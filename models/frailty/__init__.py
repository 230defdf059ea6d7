"""The partially conditioned forward-intensity model of Duan and Fulop (2013)."""
