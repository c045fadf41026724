"""What the Gaussian-process families share. GPyTorch fits them; NumPy alone predicts."""
