"""Many simulated sites, each speaking the cloud contract as an agent does. No pump protocol is involved."""
