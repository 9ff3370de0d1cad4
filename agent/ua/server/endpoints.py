"""The security policies that the server offers, and how it describes them."""

from collections.abc import Sequence
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.crypto.security_policies import SecurityPolicy, SecurityPolicyFactory, SecurityPolicyNone

from agent.config.link_settings import ServerSettings
from agent.security.certificates import der
from agent.security.identity import Identity
from agent.ua.addressing import NAMESPACE
from agent.ua.wire import POLICIES

_Mode = ua.MessageSecurityMode
TRANSPORT = "http://opcfoundation.org/UA-Profile/Transport/uatcp-uasc-uabinary"


class Endpoints:
    def __init__(self, settings: ServerSettings, identity: Identity) -> None:
        self._settings, self._identity = settings, identity
        self.has_open = settings.security == "none"
        self.largest_message = 1024 * settings.max_message_kb
        policies = [policy for name, policy in POLICIES.items() if settings.security in (None, "none", name)]
        modes = [_Mode.SignAndEncrypt, *[_Mode.Sign] * settings.sign_only]
        self._secure: list[tuple[type[SecurityPolicy], ua.MessageSecurityMode]] = [
            (policy, mode) for mode in modes for policy in policies
        ]
        self.factories: Sequence[SecurityPolicyFactory] = [
            SecurityPolicyFactory(policy, mode, identity.certificate, identity.key) for policy, mode in self._secure
        ]

    def described(self, asked_url: str | None) -> list[ua.EndpointDescription]:
        """Under the address that the client used, which may be the only one that works from where it is."""
        url = self._settings.url
        try:
            if asked_url and (asked := urlsplit(asked_url[:500])).scheme == "opc.tcp" and asked.hostname:
                url = urlsplit(url)._replace(netloc=asked.netloc.rpartition("@")[2]).geturl()
        except ValueError:
            pass
        name = ua.LocalizedText("Plantwatch")
        server = ua.ApplicationDescription(
            self._identity.uri, NAMESPACE, name, ua.ApplicationType.Server, DiscoveryUrls=[url]
        )
        offered = self._secure.copy()
        if self.has_open:
            offered.append((SecurityPolicyNone, _Mode.None_))
        certificate = der(self._identity.certificate)
        return [
            ua.EndpointDescription(
                url,
                server,
                certificate,
                mode,
                policy.URI,
                self._tokens(policy),
                TRANSPORT,
                len(offered) - 1 - rank + (not self.has_open),
            )
            for rank, (policy, mode) in enumerate(offered)
        ]

    def _tokens(self, policy: type[SecurityPolicy]) -> list[ua.UserTokenPolicy]:
        # A password is encrypted for our certificate on an open channel too.
        guard = POLICIES["Basic256Sha256"] if policy is SecurityPolicyNone else policy
        tokens = [ua.UserTokenPolicy("username", ua.UserTokenType.UserName, SecurityPolicyUri=guard.URI)]
        return (
            [ua.UserTokenPolicy("anonymous", ua.UserTokenType.Anonymous), *tokens]
            if self._settings.anonymous
            else tokens
        )
