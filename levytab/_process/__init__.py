"""What is simulated: the jump rates, and a survey of the landscape they live on."""
