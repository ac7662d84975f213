"""The differential test of all features at once, with pauses inside COMMIT. See README.md."""
