"""What every tracked artifact saves, and how each part of it moves with the labels."""
