"""What spike sorters and recording systems save."""
