"""What a tracked artifact saves, and how each part of it learns. It lies below `artifact`."""
