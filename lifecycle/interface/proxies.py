"""Which proxy a request goes through, by HTTPS_PROXY, HTTP_PROXY, ALL_PROXY and NO_PROXY.

httpx can read these itself, but it raises on an IPv6 network in NO_PROXY and ignores an IPv4 one.
"""

from contextlib import suppress
from ipaddress import ip_address, ip_network
from urllib.parse import SplitResult, urlsplit
from urllib.request import getproxies

_USUAL_PORTS = {"http": 80, "https": 443}


def proxy_for(url: str) -> str | None:
    """The proxy's URL, or None to connect directly."""
    target, settings = urlsplit(url), getproxies()
    proxy = settings.get(target.scheme) or settings.get("all")
    exceptions = (entry.strip() for entry in settings.get("no", "").split(","))
    if not proxy or any(_covers(entry, target) for entry in exceptions):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


def _covers(entry: str, target: SplitResult) -> bool:
    """Whether an entry of NO_PROXY names the target. One that cannot be read names nothing."""
    host = target.hostname or ""
    if entry == "*":
        return True
    with suppress(ValueError):
        return ip_address(host) in ip_network(entry, strict=False)
    try:
        named = urlsplit(entry if "://" in entry else f"//{entry}")
        same_port = named.port in (None, target.port or _USUAL_PORTS.get(target.scheme))
    except ValueError:
        return False
    domain = (named.hostname or "").lstrip("*.")
    if not domain or not same_port or named.scheme not in ("", "all", target.scheme):
        return False
    return host == domain or host.endswith(f".{domain}")
