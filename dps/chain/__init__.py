"""From a saved basin policy to the flows and revenues that contracts and hedging policies are judged on."""
