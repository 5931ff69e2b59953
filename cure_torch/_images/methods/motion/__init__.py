"""The motion method: holes take what other frames show, by following the optical flow."""
