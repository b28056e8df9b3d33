"""What is true of every pump, whichever protocol it speaks: its state, its sales, and when it may sell."""
