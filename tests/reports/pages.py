"""Looking at a page in the browser."""

MARKUP = "<img src=x onerror=console.error(1)>$^$"
STREET = f"</text></svg>{MARKUP} Straße"
MOUNT = f'"{{{{1}}}}" & </script>{MARKUP}\x01'
CREDIT = "© Mappers --> <b>ODbL</b>"
EAST_M, NORTH_M = 386_000, 6_672_000  # in UTM zone 35, of the mapped town's origin


def fact(page, label):
    return page.locator(f"dt:text-is('{label}') + dd").first.inner_text()


def middle(locator):
    """Where an element's centre is in the window."""
    box = locator.evaluate("element => element.getBoundingClientRect().toJSON()")
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
