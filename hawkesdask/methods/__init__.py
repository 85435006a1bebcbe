"""The public methods: each validates, plans, hands work to the engine and labels the result."""
