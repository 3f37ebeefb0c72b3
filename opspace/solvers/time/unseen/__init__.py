"""What steps could pass over while two runs agree: pulses of data, small instabilities, faded waves, and lulls."""
