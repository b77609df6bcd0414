"""Learning an importance sampling distribution from a pilot run."""
