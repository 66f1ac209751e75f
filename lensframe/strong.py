"""The lens equation on `Maps`, for terms that predict images."""

from lensframe.lens.lens_equation import match_images, predict_images

__all__ = ["match_images", "predict_images"]
