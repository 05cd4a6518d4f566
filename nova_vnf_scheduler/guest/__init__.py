"""What runs inside a member, and the user data that installs it."""
