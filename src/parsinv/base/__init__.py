"""What every layer uses: array types, atomic files, progress lines and text decoding."""
