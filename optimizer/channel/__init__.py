"""Radio channel of the two legs, vehicle to RIS and RIS to server."""
