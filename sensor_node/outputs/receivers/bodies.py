"""What a webhook posts. An event's text is never read as a mention, as markup, or as a template's syntax."""

import json
import re
import time
from collections.abc import Callable, Mapping
from typing import Any
from urllib.parse import quote_plus

from sensor_node.protocol.events import Record
from sensor_node.protocol.sentences import readable
from topology.spec.outputs import PLACEHOLDER, WebhookOutput

Escape = Callable[[str], str]

_MOST_CHARACTERS = 900
"""Discord takes 2,000, and escaping can double a text."""
_GAP = "\N{ZERO WIDTH SPACE}"


def _entities(text: str) -> str:
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _slack(text: str) -> str:
    return _entities(text).replace("@", f"@{_GAP}")


def _discord(text: str) -> str:
    return re.sub(r"[\\*_~`|\[\]<>]|^[#+-]", r"\\\g<0>", text).replace("@", f"@{_GAP}")


def _teams(text: str) -> str:
    """A TextRun has no Markdown, but does have functions such as {{DATE(…)}}."""
    return re.sub(r"\{(?=\{)|<", rf"\g<0>{_GAP}", text)


_CARD = {
    "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
    "type": "AdaptiveCard",
    "version": "1.2",
    "body": [{"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": "{text}"}]}],
}
_ATTACHMENT = {"contentType": "application/vnd.microsoft.card.adaptive", "contentUrl": None, "content": _CARD}
_CHATS: dict[str, tuple[Escape, object]] = {
    "slack": (_slack, {"text": "{text}", "mrkdwn": False, "unfurl_links": False, "unfurl_media": False}),
    # Flag 4 keeps a link from growing a preview.
    "discord": (_discord, {"content": "{text}", "allowed_mentions": {"parse": []}, "flags": 4}),
    "teams": (_teams, {"type": "message", "attachments": [_ATTACHMENT]}),
}
_BY_CONTENT_TYPE: dict[str, Escape] = {
    "json": lambda text: json.dumps(text)[1:-1],
    "urlencoded": quote_plus,
    "xml": lambda text: _entities(text).replace('"', "&quot;").replace("'", "&#39;"),
}
_BY_CONTENT_TYPE["html"] = _BY_CONTENT_TYPE["xml"]


def content_type(spec: WebhookOutput) -> str:
    """The user's own, or else the one that suits the body."""
    is_text = spec.format == "text"
    if spec.body is not None:
        is_text = isinstance(spec.body, str) and not re.match(r'\s*(\{\s*"|\[\s*[{"])', spec.body)
    own = (value for name, value in spec.headers.items() if name.lower() == "content-type")
    return next(own, "text/plain; charset=utf-8" if is_text else "application/json")


def body_of(spec: WebhookOutput, event: Record) -> str:
    for_chat, template = _CHATS.get(spec.format, (str, None))
    template = template if spec.body is None else spec.body
    if template is None:
        return json.dumps(event) if spec.format == "json" else readable(event)
    fields, kind = _fields(event, for_chat), content_type(spec).lower()
    if isinstance(template, str):
        escape = next((escape for word, escape in _BY_CONTENT_TYPE.items() if word in kind), str)
        return _spelt(template, fields, escape)
    filled = _filled(template, fields)
    if "urlencoded" in kind and isinstance(filled, dict):
        return "&".join(f"{quote_plus(key)}={quote_plus(_text(value))}" for key, value in filled.items())
    return json.dumps(filled)


def _fields(event: Record, escape: Escape) -> dict[str, Any]:
    moment = event["time"]
    is_date = moment is not None and 0 <= moment < 1e11
    fields = {
        **event,
        **{f"cause.{name}": value for name, value in (event.get("cause") or {}).items()},
        "text": re.sub(" +", " ", readable(event)),
        "event_id": event["id"],
        "iso_time": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(moment)) if is_date else None,
    }
    return {
        name: escape(value[:_MOST_CHARACTERS]) if isinstance(value, str) else value
        for name, value in fields.items()
    }


def _filled(template: Any, fields: Mapping[str, Any]) -> Any:
    """JSON values. A string that is one field and nothing else takes that field's type."""
    if isinstance(template, dict):
        return {key: _filled(inner, fields) for key, inner in template.items()}
    if isinstance(template, list):
        return [_filled(inner, fields) for inner in template]
    if not isinstance(template, str):
        return template
    whole = PLACEHOLDER.fullmatch(template)
    return fields.get(whole[1]) if whole else _spelt(template, fields, str)


def _spelt(template: str, fields: Mapping[str, Any], escape: Escape) -> str:
    return PLACEHOLDER.sub(lambda match: escape(_text(fields.get(match[1]))), template)


def _text(value: object) -> str:
    return value if isinstance(value, str) else "" if value is None else json.dumps(value)
