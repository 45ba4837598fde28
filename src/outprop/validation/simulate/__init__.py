"""The paper's scenarios, and reads with planted variants."""
