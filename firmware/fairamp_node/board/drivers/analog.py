"""Analogue inputs, alike on every chip."""

from machine import ADC, Pin


def open_adc(pin: int) -> ADC:
    adc = ADC(Pin(pin))
    widest = getattr(ADC, "ATTN_11DB", None)  # Without it an esp32 reads only up to 1 V.
    if widest is not None:
        getattr(adc, "atten")(widest)  # noqa: B009
    return adc
