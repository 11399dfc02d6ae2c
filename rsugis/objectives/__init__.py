"""What a plan maximises: traffic in range, trips met, places visited or points. One solver serves all."""
