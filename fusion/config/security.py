"""The keys by which a connection is secured, whatever it leads to."""

from typing import TYPE_CHECKING, Annotated, Self

from pydantic import BeforeValidator, Field, SecretStr, model_validator

from fusion.config.fields import Section, Text, switched
from fusion.config.places import Place

if TYPE_CHECKING:
    import ssl


class Login(Section):
    username: str | None = Field(None, description="For a server that asks.")
    password: SecretStr | None = Field(None, description="Best given as `${PASSWORD}`.")
    password_file: Text | None = Field(None, description="In place of password: a file with it.")

    @model_validator(mode="after")
    def _one_password(self) -> Self:
        if self.password and self.password_file:
            raise ValueError("give password or password_file, not both")
        return self

    def secret(self, place: Place) -> SecretStr | None:
        if self.password_file is None:
            return self.password
        path = place.resolve(self.password_file)
        try:
            return SecretStr(path.read_text("utf-8-sig").rstrip("\r\n"))
        except (OSError, ValueError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
            (place / "password_file").error(f"{path} cannot be read: {cause}")
            return None


class Tls(Section):
    """The server's certificate and host name are always checked."""

    ca: Text | None = Field(None, description="A PEM file to trust. Default: the system's.")
    cert: Text | None = Field(None, description="A PEM file with the client's certificate.")
    key: Text | None = Field(None, description="Its private key, unless `cert` holds that too.")
    key_password: SecretStr | None = Field(None, description="If the key is encrypted.")

    def context(self, place: Place) -> "ssl.SSLContext | None":
        import ssl

        named = {"ca": self.ca, "cert": self.cert, "key": self.key}
        files = {key: place.resolve(path) for key, path in named.items() if path}
        if absent := [key for key, path in files.items() if not path.is_file()]:
            for key in absent:
                (place / key).error(f"there is no file {files[key]}")
            return None
        if self.key and not self.cert:
            (place / "key").error("goes with a `cert`")
        at, wanted = "ca", "a certificate in PEM"
        try:
            context = ssl.create_default_context(cafile=files.get("ca"))
            if self.cert:
                at, wanted = "cert", "a certificate in PEM, with its own key and any `key_password`"
                password = self.key_password.get_secret_value() if self.key_password else ""
                context.load_cert_chain(files["cert"], files.get("key"), password)
        except OSError as error:
            cause = f"it must be {wanted}" if isinstance(error, ssl.SSLError) else error.strerror
            (place / at).error(f"{files[at]} cannot be used: {cause}")
            return None
        return context


SwitchedTls = Annotated[
    Tls | None, BeforeValidator(switched, json_schema_input_type=Tls | bool | None)
]
