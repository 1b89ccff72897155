"""QX/T 484-2019 itself: frames, checksums, codes and file names. No I/O."""
