"""Print the derivation."""

from virdsl.conjugacy.updates import Plan, Update


def describe_update(plan: Plan, update: Update) -> str:
    return f"Update {', '.join(member.name for member in update.members)}."
