"""Errors that a user can act on. Anything else that is raised is a bug."""


class Error(Exception):
    """The message is for admins; `for_tenant` says the same without host or switch names."""

    code = "error"

    def __init__(self, message: str, *, for_tenant: str | None = None) -> None:
        super().__init__(message)
        self.for_tenant = for_tenant or message


class InvalidInput(Error):
    """A file, a request or an option is wrong, whatever the state of the cloud."""

    code = "invalid"


class DoesNotFit(Error):
    """The request is valid, but room or bandwidth is short."""

    code = "does_not_fit"


class OverQuota(Error):
    code = "over_quota"


class Forbidden(Error):
    code = "forbidden"


class NotFound(Error):
    code = "not_found"


class Conflict(Error):
    """The chain's present state does not allow the request."""

    code = "conflict"


class Unavailable(Error):
    """The ledger, the topology or a cloud service cannot be read now."""

    code = "unavailable"


class LedgerUnavailable(Unavailable):
    def __init__(self, cause: str) -> None:
        summary = "The ledger of chains is unavailable"
        super().__init__(f"{summary}: {cause}", for_tenant=f"{summary}; try again later.")
