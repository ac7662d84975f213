"""What icsimp must survive in production, tested against real servers."""
