"""Tables as immutable data, and the rule that turns them into jumps."""
