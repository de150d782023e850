"""The keys of a connection string that SQL Server alone has."""

import re
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from dbconnector.engines.config import MASK, ConnectionConfig, Values
from dbconnector.engines.config_values import STRICT, Address, boolean_or, either, invalid, read_host, read_word
from dbconnector.setting_readers import is_loopback
from dbconnector.wire.reading import read_boolean

DEFAULT_PORT = 1433


def _read_name(value: object) -> str:
    # These values go to the driver unquoted, so they must not hold ODBC's punctuation.
    if not re.fullmatch(r"[\w.:*-]+", text := read_word(value).strip()):
        raise ValueError("must be a name of letters, digits, dots and dashes")
    return text


@dataclass(frozen=True, kw_only=True)
class SqlServerConfig(ConnectionConfig):
    own_keys: ClassVar = {
        "applicationIntent": either("ReadOnly", "ReadWrite"),
        "multiSubnetFailover": read_boolean,
        "failoverPartner": read_host,
        "hostNameInCertificate": _read_name,
        "integratedSecurity": boolean_or(sspi=True),
        "domain": _read_name,
    }

    # TDS 8, where TLS comes before anything else.
    is_strict: bool
    name_in_certificate: str
    read_only_intent: bool
    multi_subnet: bool
    failover_partner: Address | None
    integrated_security: bool

    @classmethod
    def fields_of(cls, values: Values, default_port: int | None) -> dict[str, Any]:
        common = super().fields_of(values, default_port)
        is_strict, partner = values.get("encrypt") == STRICT, values.get("failoverpartner")
        return common | {
            "user": _user_of(values),
            "trust_certificate": common["trust_certificate"] and not is_strict,
            "is_strict": is_strict,
            "name_in_certificate": values.get("hostnameincertificate", ""),
            "read_only_intent": values.get("applicationintent", False),
            "multi_subnet": values.get("multisubnetfailover", False),
            "failover_partner": partner and (partner[0].lower(), partner[1].lower(), partner[2]),
            "integrated_security": values.get("integratedsecurity", False),
        }

    @classmethod
    def own_keys_in(cls, values: Values) -> list[str]:
        return super().own_keys_in(values) + ["'encrypt' as strict"] * (values.get("encrypt") == STRICT)

    @classmethod
    def _is_local(cls, values: Values) -> bool:
        partner = values.get("failoverpartner")
        # Naming the certificate's host asks for a check, also on loopback, where a tunnel may lead to a far server.
        is_near = (not partner or is_loopback(partner[0])) and "hostnameincertificate" not in values
        return is_near and super()._is_local(values)

    def keeping_password_of(self, stored: ConnectionConfig | None) -> Self:
        kept = super().keeping_password_of(stored)
        partner = stored.failover_partner if isinstance(stored, SqlServerConfig) else None
        if self.password == MASK and partner != self.failover_partner:
            raise invalid("the password is the mask, which only keeps one for the same 'failoverPartner'")
        return kept


def _user_of(values: Values) -> str:
    """Returns the user's name, with the domain before it if one is given."""
    user: str = values.get("user", "")
    if "domain" not in values:
        return user
    if not user or values.get("integratedsecurity"):
        raise invalid("'domain' is for a login with 'user' and 'password', and without 'integratedSecurity'")
    own_domain, _, name = user.rpartition("\\")
    if own_domain and own_domain.lower() != values["domain"].lower():
        raise invalid("'domain' is not the one that 'user' names")
    return f"{values['domain']}\\{name}"
