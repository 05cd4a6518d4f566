"""A site's own filter and weigher."""

from nova.scheduler import filters, weights


class SiteFilter(filters.BaseHostFilter):
    pass


class SiteWeigher(weights.BaseHostWeigher):
    pass
