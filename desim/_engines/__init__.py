"""What runs replications, behind one interface."""
