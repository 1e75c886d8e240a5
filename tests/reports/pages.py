"""Looking at a page in the browser."""

MARKUP = "<img src=x onerror=console.error(1)>$^$"


def fact(page, label):
    return page.locator(f"dt:text-is('{label}') + dd").first.inner_text()


def middle(locator):
    """Where an element's centre is in the window."""
    box = locator.evaluate("element => element.getBoundingClientRect().toJSON()")
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
