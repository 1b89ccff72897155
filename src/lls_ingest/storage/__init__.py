"""Files that hold through crashes and failing disks, whatever is in them."""
