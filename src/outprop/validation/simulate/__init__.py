"""The paper's scenarios, and reads with spiked-in variants."""
